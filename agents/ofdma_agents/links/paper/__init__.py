"""The paper's link: CSRA is its oracle."""
