"""For `edge-agent probe`: list a broker's tags, and suggest an asset's configuration."""
