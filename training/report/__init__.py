"""Results for people to read: terminal tables, the HTML report, and plots."""
