"""The mathematics: readings in, forecasts out. Nothing here touches a file, clock or socket."""
