def test_the_engine_answers(engine):
    assert engine.ping()
