"""Release rules, one to a file. `common.Rule` states what each provides."""
