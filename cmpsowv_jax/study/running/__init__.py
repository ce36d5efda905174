"""Running a study into its folder."""
