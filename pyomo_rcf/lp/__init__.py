"""Solving LPs and MILPs from arrays with HiGHS, within a time limit."""
