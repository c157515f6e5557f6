"""MIDAS, Rule 605 and exchanges' daily files, from their addresses to panels."""
