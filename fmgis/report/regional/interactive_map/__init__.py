"""What the script of the regional report's map is given. The script itself is in templates/map/."""
