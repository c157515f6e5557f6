"""The headline of a study: the method that the design chooses, its checks, and the verdict with its cautions."""
