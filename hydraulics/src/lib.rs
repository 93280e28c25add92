//! A safe wrapper of the EPANET engine, in SI units.
