fn main() -> std::process::ExitCode {
    gavazzi_exporter::main()
}
