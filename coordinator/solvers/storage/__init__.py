"""Storage trucks: what weak stations need, what strong ones can spare, and how to carry it."""
