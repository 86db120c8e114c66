"""The search for a polynomial that meets the conditions of any certificate type.

Each condition is sampled at points, where it is linear in the polynomial's coefficients. A fit
gives those points a wide margin, and a hunt finds the points that the fit has missed. That is
counterexample-guided synthesis, by cutting planes through analytic centres.
"""
