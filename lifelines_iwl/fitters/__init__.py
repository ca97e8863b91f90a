"""Private: the only code that touches lifelines' hooks. Import the fitters from the package."""
