"""Tests that control the family-wise error rate over several outcomes or subgroups.

outcomes.py        `outcomes_test`: Holm's, Scheffe's, planned and joint combinations
joint.py           The optimization behind the joint test
subgroups.py       `subgroup_test`: the largest deviate of overlapping groups
family_results.py  The results of those two
"""
