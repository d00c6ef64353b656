"""Release rules, one to a file. `records.Rule` states what each provides."""
