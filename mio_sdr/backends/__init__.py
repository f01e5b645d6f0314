"""The ways to solve an SGEP. Each backend is a function that reports to a Tracker."""
