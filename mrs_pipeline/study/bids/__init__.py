"""Discovery, conversion and study files."""
