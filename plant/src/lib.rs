//! Isobar's round loop, guard, simulator, bridge and monitoring.
