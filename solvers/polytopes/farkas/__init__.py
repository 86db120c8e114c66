"""The search whose polytopes are proved by Farkas' lemma. It cuts by small linear programs."""
