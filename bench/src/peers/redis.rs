//! Redis with no persistence and no replica: as a store of sessions in JSON, and as a blocklist.

use std::process::Command;
use std::time::UNIX_EPOCH;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::server::Server;
use crate::generators::closed_loop::REPLY_LIMIT;
use crate::{Error, sessions, usage};

const LIFETIME_S: u64 = 7 * 24 * 3600;
/// Few enough that neither side's socket buffer fills.
const PIPELINED: usize = 200;

pub async fn start() -> Result<Server, Error> {
    Server::start("redis", |address, folder| {
        let mut redis = Command::new("redis-server");
        redis.args(["--bind", "127.0.0.1", "--port", &address.port().to_string(), "--save", "", "--dir"]).arg(folder);
        redis
    })
    .await
}

/// Puts a token's `jti` on the blocklist.
pub async fn block(server: &Server, token_id: &str) -> Result<(), Error> {
    let set = command(&["SET", &format!("revoked:{token_id}"), "1"]);
    exchange(&mut TcpStream::connect(server.address()).await?, &set, "+OK\r\n").await
}

/// Resident bytes with `count` sessions, whose ids are as long as `like_id`.
pub async fn bytes_holding(count: usize, like_id: &str) -> Result<u64, Error> {
    let server = start().await?;
    let (mut stream, now) = (TcpStream::connect(server.address()).await?, UNIX_EPOCH.elapsed()?.as_secs());
    let set = |number: usize| {
        let key = format!("session:{number:0width$x}", width = like_id.len());
        let record = sessions::record(&sessions::person(number), now, LIFETIME_S);
        command(&["SET", &key, &record, "EX", &LIFETIME_S.to_string()])
    };
    for first in (0..count).step_by(PIPELINED) {
        let batch = first..count.min(first + PIPELINED);
        exchange(&mut stream, &batch.clone().map(set).collect::<String>(), &"+OK\r\n".repeat(batch.len())).await?;
    }
    exchange(&mut stream, &command(&["DBSIZE"]), &format!(":{count}\r\n")).await?;
    usage::settled_bytes(&server.pids()).await
}

async fn exchange(stream: &mut TcpStream, commands: &str, expected: &str) -> Result<(), Error> {
    let mut replies = vec![0; expected.len()];
    let exchange = async {
        stream.write_all(commands.as_bytes()).await?;
        stream.read_exact(&mut replies).await
    };
    timeout(REPLY_LIMIT, exchange).await.map_err(|_| "Redis did not answer")??;
    if replies != expected.as_bytes() {
        return Err(format!("Redis answered {}", String::from_utf8_lossy(&replies)).into());
    }
    Ok(())
}

fn command(words: &[&str]) -> String {
    let parts: String = words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
    format!("*{}\r\n{parts}", words.len())
}
