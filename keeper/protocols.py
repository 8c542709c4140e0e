"""The registry: the one file that names the protocols. Each is a folder, and a line here."""

from keeper import denaria, derion

PROTOCOLS = (derion.PLUGIN, denaria.PLUGIN)
