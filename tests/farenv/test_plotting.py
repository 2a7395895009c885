import numpy as np
import pytest
from matplotlib import pyplot

import farenv


@pytest.mark.parametrize("scenario", [None, "crowded"])
def test_a_plot_shows_the_chosen_design(scenario):
    pyplot.switch_backend("agg")
    designs = farenv.starting_designs("crowded", farenv.sample_draws("crowded", 2))
    designs.bs_antennas_m[1] += 0.1
    designs.power_w[1, 0] = 1e-3
    figure = designs.plot(scenario, index=1)
    panels = {axes.get_title(): axes for axes in figure.axes}
    pyplot.close(figure)
    np.testing.assert_array_equal(panels["BS"].lines[0].get_xydata(), designs.bs_antennas_m[1])
    on_wall_m = designs.relay_in_origin_m[1] + designs.relay_in_antennas_m[1]
    np.testing.assert_array_equal(panels["Wall"].lines[0].get_xydata(), on_wall_m)
    assert panels["Transmit power"].patches[0].get_height() == 1


def test_a_link_without_a_relay_shows_the_antennas_that_can_move():
    scenario = farenv.load_scenario("downlink", bs_region_m=[1.2, 0])
    designs = farenv.starting_designs(scenario, farenv.sample_draws(scenario, 1))
    bs, power = designs.plot(scenario).axes
    assert (bs.get_title(), power.get_title()) == ("BS", "Transmit power")
    assert bs.lines[0].get_xydata().tolist() == designs.bs_antennas_m[0].tolist()
