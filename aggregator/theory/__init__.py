"""The paper's mathematics: the optimiser, its loss, the optimum in hindsight and the regret bounds."""
