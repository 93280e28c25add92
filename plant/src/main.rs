//! The `plant` binary.

fn main() -> std::process::ExitCode {
    isobar_host::logging::finish(isobar_plant::cli::main())
}
