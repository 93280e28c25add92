//! The `plant` binary.

fn main() -> std::process::ExitCode {
    isobar_agent::host::logging::finish(isobar_plant::cli::main())
}
