"""The paper's link: a user, an MCS and a power on each subchannel."""
