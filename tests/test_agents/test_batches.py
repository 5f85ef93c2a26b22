import pytest

from ofdma_agents.solvers.batches import in_pieces


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
@pytest.mark.parametrize("count", [1, 2, 7, 16, 33, 128, 129, 1000])
def test_pieces_cover_a_batch_in_order_and_leave_no_thread_idle(count, threads):
    pieces = in_pieces(lambda piece: list(range(piece.start, piece.stop)), count, threads)
    assert [index for piece in pieces for index in piece] == list(range(count))
    assert all(0 < len(piece) <= min(-(-count // threads), 128) for piece in pieces)
