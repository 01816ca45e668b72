"""The plugins that ship with steamspec. Nothing here is public but their entry points."""
