"""What EDF, BDF and GDF share: records of channels with their own rates, scales and units.

The samples are decoded here, since MNE upsamples channels to the fastest, truncates scaled trigger
codes, masks status bits, and fails on headers and cut files that can be read.
"""
