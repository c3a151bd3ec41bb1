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


def test_name_may_be_as_long_as_the_file_system_allows(tmp_path):
    with replacing(path := tmp_path / ("泵" * 85)) as file:
        file.write(b"1")
    assert path.read_bytes() == b"1"
