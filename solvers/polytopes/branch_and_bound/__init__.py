"""The search whose polytopes are proved by branch and bound. It cuts off vertices."""
