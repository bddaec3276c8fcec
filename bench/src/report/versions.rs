//! The programs in a run, as each names itself.

use std::ffi::OsStr;
use std::process::Command;

use crate::Error;
use crate::options::Options;
use crate::peers::oidc_provider;

pub fn print(options: &Options, with_peers: bool) -> Result<(), Error> {
    let binary = options.binary()?;
    println!(
        "Server:  Quorate {} at {}: three nodes, with fsync and TLS between them",
        version(&binary)?,
        binary.display()
    );
    println!("Tools:   wrk {}, h2load {}", version("wrk")?, version("h2load")?);
    if with_peers {
        let etcd = version(&options.etcd)?;
        println!("Peers:   etcd {etcd}: three nodes, with fsync and TLS between them. It does storage only");
        let (provider, node) = (oidc_provider::version(&options.folder)?, version("node")?);
        println!("         oidc-provider {provider} on Node.js {node}: one process, in memory. It does no replication");
        println!("         Redis {}: one process, in memory", version("redis-server")?);
    }
    Ok(())
}

/// The status is ignored, because wrk's is a failure.
fn version(program: impl AsRef<OsStr>) -> Result<String, Error> {
    let name = program.as_ref().display();
    let output = Command::new(&program).arg("--version").output();
    let output = output.map_err(|error| format!("cannot run {name}: {error}"))?;
    let complaint = || format!("{name} gave no version: {}", String::from_utf8_lossy(&output.stderr));
    Ok(number(&String::from_utf8_lossy(&output.stdout)).ok_or_else(complaint)?.to_owned())
}

fn number(output: &str) -> Option<&str> {
    let words = output.lines().next()?.split([' ', '/', '=']).map(|word| word.trim_start_matches('v'));
    words.into_iter().find(|word| word.starts_with(|first: char| first.is_ascii_digit()) && word.contains('.'))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_version_is_found_however_it_is_worded() {
        for output in ["etcd Version: 1.2\nGo 9.9", "h2load nghttp2/1.2", "Redis server v=1.2 sha=0", "v1.2\n"] {
            assert_eq!(super::number(output), Some("1.2"));
        }
        assert_eq!(super::number("usage: etcd"), None);
    }
}
