//! A mail server on loopback that keeps whatever it is sent. It speaks only as much SMTP as Quorate does.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

pub struct Inbox {
    address: SocketAddr,
    received: Arc<Mutex<String>>,
}

impl Inbox {
    pub async fn open() -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let inbox = Self { address: listener.local_addr().unwrap(), received: Arc::default() };
        let received = inbox.received.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(converse(stream, received.clone()));
            }
        });
        inbox
    }

    pub fn url(&self) -> String {
        format!("smtp://{}?tls=none", self.address)
    }

    /// Every mail so far, headers and all.
    pub fn text(&self) -> String {
        self.received.lock().unwrap().clone()
    }
}

async fn converse(mut stream: TcpStream, received: Arc<Mutex<String>>) -> io::Result<()> {
    let (reader, mut writer) = stream.split();
    let mut lines = BufReader::new(reader).lines();
    writer.write_all(b"220 ready\r\n").await?;
    while let Some(command) = lines.next_line().await? {
        if command == "DATA" {
            writer.write_all(b"354 go on\r\n").await?;
            let mut mail = String::new();
            while let Some(line) = lines.next_line().await?.filter(|line| line != ".") {
                mail += &(line + "\n");
            }
            // As much of quoted-printable as a link needs.
            *received.lock().unwrap() += &mail.replace("=\n", "").replace("=3D", "=");
        }
        writer.write_all(b"250 ok\r\n").await?;
    }
    Ok(())
}
