"""Do the groups differ in shape, in spectrum, and in shape beyond the spectrum? And where?"""
