//! The `plclink` command.

fn main() -> std::process::ExitCode {
    plclink::tool::main()
}
