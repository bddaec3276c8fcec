//! Compiles the `.proto` files with protox, so that building needs no protoc.

use std::error::Error;
use std::path::PathBuf;

use prost::Message;

const PUBLIC: &str = "quorate/v1/tokens.proto";
const STATE: &str = "quorate/state/v1/commands.proto";
const REPLICATION: [&str; 2] = ["quorate/storage/v1/storage.proto", "quorate/peer/v1/peer.proto"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=quorate");
    let out = PathBuf::from(std::env::var("OUT_DIR")?);

    let public = protox::compile([PUBLIC], ["."])?;
    std::fs::write(out.join("public.descriptor"), public.encode_to_vec())?;
    tonic_prost_build::configure().compile_fds(public)?;

    tonic_prost_build::configure().compile_fds(protox::compile([STATE], ["."])?)?;
    tonic_prost_build::configure().bytes(".").compile_fds(protox::compile(REPLICATION, ["."])?)?;
    Ok(())
}
