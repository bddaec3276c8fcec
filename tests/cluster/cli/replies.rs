//! What a command makes of a server that is down, silent, or not behaving as Quorate does.

use std::fs;
use std::sync::Arc;

use quorate_harness::{Cli, PortBlock, pem};
use serde_json::json;
use tempfile::TempDir;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use crate::QUORATE;

#[tokio::test]
async fn text_from_a_server_cannot_command_the_terminal() {
    let hostile = "a\u{1b}[2J\nb\u{9b}\u{202e}";
    let inert = |text: &str| !text.contains(['\u{1b}', '\u{9b}', '\u{202e}']);

    let (cli, _dir) = answered(reply("200 OK", json!({ "items": [{ "kid": hostile }], "next": null })), None).await;
    let table = cli.text("keys list").await;
    assert!(inert(&table) && table.lines().count() == 2, "{table:?}");
    assert!(inert(&cli.text("keys list --json").await));
    assert_eq!(cli.json("keys list").await[0]["kid"], hostile);

    let (cli, _dir) = answered(reply("409 Conflict", json!({ "code": "odd", "detail": hostile })), None).await;
    let error = cli.refuses("keys rotate", &["409 odd"]).await.stderr;
    assert!(inert(&error) && error.lines().count() == 1, "{error:?}");
}

#[tokio::test]
async fn a_server_that_is_down_or_silent_is_reported_in_time() {
    let (cli, dir) = answered(String::new(), None).await;
    let run = cli.refuses("sweep --timeout 2s", &["timed out", "may or may not"]).await;
    assert!(run.stderr.starts_with("sweeping: "), "no progress in {run:#?}");
    cli.refuses("backup --output saved --timeout 1s", &["timed out"]).await;
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);

    let ports = PortBlock::claim();
    let down = ports.address(0);
    cli.refuses(&format!("keys list --url http://{down}"), &["cannot reach", &down.to_string()]).await;
    let run = cli.refuses(&format!("keys list --url http://admin:hidden@{down}"), &["--url"]).await;
    assert!(!run.stderr.contains("hidden"));
}

#[tokio::test]
async fn a_reply_that_is_not_quorates_is_an_error() {
    for odd in [
        reply("200 OK", "<html>"),
        reply("502 Bad Gateway", "<html>"),
        reply("307 Temporary Redirect\r\nlocation: /elsewhere", ""),
        reply("200 OK", json!({ "items": [], "next": "the same for ever" })),
    ] {
        let (cli, dir) = answered(odd, None).await;
        cli.refuses("keys list", &["not as Quorate does"]).await;
        cli.refuses("backup --output saved", &["no backup was saved"]).await;
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
    }
}

#[tokio::test]
async fn https_trusts_the_authority_that_is_named() {
    let [own, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let key = rustls::pki_types::PrivateKeyDer::Pkcs8(own.signing_key.serialize_der().into());
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = rustls::ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
    let tls = tls.with_no_client_auth().with_single_cert(vec![own.cert.der().clone()], key);
    let (cli, dir) = answered(reply("200 OK", json!({ "items": [] })), Some(Arc::new(tls.unwrap()).into())).await;
    fs::write(dir.path().join("own"), format!("\u{feff}{}", pem("CERTIFICATE", own.cert.der()).replace('\n', "\r\n")))
        .unwrap();
    fs::write(dir.path().join("other"), pem("CERTIFICATE", other.cert.der())).unwrap();
    fs::write(dir.path().join("empty"), "").unwrap();

    let cli = cli.env("QUORATE_CA_FILE", "own");
    assert_eq!(cli.json("keys list").await, json!([]));
    cli.refuses("keys list --ca-file other", &["certificate"]).await;
    cli.refuses("keys list --ca-file empty", &["no usable certificate"]).await;
}

fn reply(status: &str, body: impl ToString) -> String {
    let body = body.to_string();
    format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}

/// The command line, against a stand-in that gives `reply` to every request.
async fn answered(reply: String, tls: Option<TlsAcceptor>) -> (Cli, TempDir) {
    let (listener, dir) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), tempfile::tempdir().unwrap());
    let url = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            // A command that hangs up is one of the outcomes under test.
            let _ = match &tls {
                Some(tls) => async { answer(tls.accept(stream).await?, &reply).await }.await,
                None => answer(stream, &reply).await,
            };
        }
    });
    (Cli::new(QUORATE, dir.path(), &url).env("QUORATE_TOKEN", "any"), dir)
}

async fn answer(mut stream: impl AsyncRead + AsyncWrite + Unpin, reply: &str) -> std::io::Result<()> {
    stream.read_u8().await?;
    stream.write_all(reply.as_bytes()).await?;
    stream.read_to_end(&mut Vec::new()).await.map(drop)
}
