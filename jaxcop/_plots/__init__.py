"""The pictures behind `jaxcop.plot`."""
