from driving import using


async def test_the_graph_and_its_arguments_are_rows_that_the_arrows_turn():
    async with using("network-zombies", (160, 48), runs=5) as user:
        await user.sees("households", "ODE", "done")
        await user.choose_row("graph")
        await user.press("left", "left")
        await user.choose_row("degree")
        await user.press("right")
        await user.sees("small-world(degree=6, rewire=0.1)", "rewire", "done")


async def test_the_pages_compare_the_variants_and_show_the_distributions():
    async with using("network-vaccination", runs=10) as user:
        await user.sees("Infected, together", "best-connected", "no vaccine", "died early", "done")
        for page in ("side by side", "Chart", "Final sizes", "Secondary cases"):
            await user.press("right_square_bracket")
            await user.sees(page)


async def test_a_small_network_is_drawn_node_by_node():
    async with using("network-small") as user:
        await user.sees("Space pause")
        await user.press(*"ffff")
        await user.sees("picture plays at full speed", "done")
        assert user.screen.count("▲") > 30  # the recovered


async def test_layers_and_tracing_have_rows_and_pages():
    async with using("zombie-hunt", S=500, reach=0.9) as user:  # too many to be played live
        await user.sees("Layers", "House", "Street", "Tracing", "Reach", "The living win", "Infections by layer: ")
        await user.press("]")
        await user.sees("infections per day", "house")
        await user.press("]")
        await user.sees("Who infected whom", "each joined to its source")
        await user.press("down", "down", *["left"] * 30)
        await user.sees("The village is lost")
