//! One pump's regret-matching controller.
