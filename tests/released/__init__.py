"""What users stored with each released commit, and the answers that it gave.

A folder holds one commit's pickles and saved files, and their answers in `answers.json.xz`.
Commit 09b5b1a had no `save`: its zip files are its pickles as format 1 was first written.
"""
