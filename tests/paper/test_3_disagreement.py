from support.paper import SIZES, checked_run


@SIZES
def test_repulsive_leaders_move_past_the_followers_to_push_them_back(full):
    free, steered = (checked_run("test3a", name, full) for name in ("none", "bellman"))
    assert steered["mean_leaders"].max() > 0.45
    assert steered["final_mean_leaders"] > steered["final_mean_followers"]
    assert steered["cost"] < free["cost"]


@SIZES
def test_attractive_leaders_centre_followers_who_still_spread(full):
    free, steered = (checked_run("test3b", name, full) for name in ("none", "bellman"))
    assert abs(steered["final_mean_followers"]) < abs(free["final_mean_followers"])
    assert (steered["var_followers"].diff("t") > 0).all()
