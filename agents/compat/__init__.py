"""Everything that exists only so that earlier releases' programs and files keep working.

Networks, rules, tasks and learning import nothing from here, and new work need not read it.
"""
