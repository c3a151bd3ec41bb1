from edge_agent.files import replacing


def test_two_writers_in_one_process_do_not_share_a_draft(tmp_path):
    path = tmp_path / "agent.toml"
    with replacing(path) as slow:
        slow.write(b"slow")
        with replacing(path) as quick:
            quick.write(b"quicker")
        assert path.read_bytes() == b"quicker"
    assert path.read_bytes() == b"slow"
    assert list(tmp_path.iterdir()) == [path]
