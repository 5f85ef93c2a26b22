"""The largest problems that are accepted. Each is checked before anything of that size is allocated."""

MAX_SUBCHANNELS = 4096
MAX_USERS = 1024
MAX_MCS = 64
MAX_CELLS = 61  # four rings of hexagons round a centre
MAX_OPTIONS = 2**24  # subchannels × users × MCSs in one problem
MAX_ENVS = 2**16
MAX_BATCH_CELLS = 2**27  # numbers that a vector env keeps: envs × subchannels × users, and its delayed pilots
MAX_HORIZON = 10_000  # slots in a sequential episode
MAX_PATHS = 256  # paths in a user's delay profile
MAX_DELAY = 1000  # slots between a pilot and its use
MAX_DECIBELS = 100.0  # SNRs and path gains lie within ± this
MAX_MAGNITUDE = 1e30  # gains, powers, weights and MCS constants; products of them then stay finite
MAX_FILE_BYTES = 2**31  # unpacked size of a file that is read into memory


def check_options(n_subchannels: int, n_users: int, n_mcs: int) -> None:
    """Refuse a problem with more (subchannel, user, MCS) options than a solver can hold."""
    if n_subchannels * n_users * n_mcs > MAX_OPTIONS:
        raise ValueError(
            f"{n_subchannels} subchannels × {n_users} users × {n_mcs} MCSs is past the limit of "
            f"{MAX_OPTIONS:,} on their product"
        )
