//! Perturbed games and their robust correlated equilibria.
