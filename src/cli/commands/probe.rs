//! `quorate probe`: a health check for where there is no curl, such as in the image.

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use reqwest::{ClientBuilder, StatusCode};
use url::Url;

use super::Outcome;
use crate::cli::{admin, console, prompt};
use crate::node::settings::value::{Positive, Value};
use crate::text_file;

const DEFAULT_LISTEN: &str = "127.0.0.1:7400";
const FINDING: &str = "Without --url it asks the node on this machine, which it finds as `serve` does: by `listen` and \
    `tls-cert-file`, from the environment or else the --config file. That node's certificate is not checked, because it \
    is for another name and nothing secret is sent.";

/// Exit with 0 if a node is ready, and with 1 if not
#[derive(clap::Args)]
#[command(after_help = FINDING)]
pub struct Arguments {
    /// Ask /livez, whether the process answers, in place of /readyz
    #[arg(long)]
    live: bool,
    /// The node to ask [default: the one on this machine]
    #[arg(long, conflicts_with = "config")]
    #[arg(value_parser = |text: &str| admin::parse_url(text).ok_or("it must be like https://n1.example.com:7400"))]
    url: Option<Url>,
    /// The authority to trust for --url, in PEM [default: QUORATE_CA_FILE, else the system's]
    #[arg(long, value_name = "PATH", requires = "url")]
    ca_file: Option<PathBuf>,
    /// The settings of the node on this machine [default: QUORATE_CONFIG]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// How long to wait for the answer
    #[arg(long, value_name = "DURATION", default_value = "2s")]
    #[arg(value_parser = |text: &str| Positive::<Duration>::parse(text).map(|duration| duration.0))]
    timeout: Duration,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let (node, http) = self.node()?;
        let (path, good) = if self.live { ("livez", "live") } else { ("readyz", "ready") };
        let url = format!("{}/{path}", node.trim_end_matches('/'));
        // The answer must be the node's own, and not that of a proxy or of wherever a redirect leads.
        let http = http.no_proxy().redirect(reqwest::redirect::Policy::none()).timeout(self.timeout).build()?;
        match http.get(&url).send().await.map(|response| response.status()) {
            Ok(StatusCode::OK) => console::say(good)?,
            Ok(status) => return Err(format!("{url} answered {status}").into()),
            Err(error) if error.is_timeout() => return Err(format!("{url} did not answer in time").into()),
            Err(error) => return Err(format!("cannot reach {url}: {}", admin::cause(&error)).into()),
        }
        Ok(ExitCode::SUCCESS)
    }

    /// The node's URL, and a client that can speak to it.
    fn node(&self) -> Result<(String, ClientBuilder), Box<dyn Error>> {
        let http = reqwest::Client::builder();
        let Some(url) = &self.url else {
            let config = self.config.clone().or(prompt::variable("QUORATE_CONFIG")?.map(PathBuf::from));
            return Ok((local_node(config.as_deref())?, http.tls_certs_only([]).tls_danger_accept_invalid_certs(true)));
        };
        Ok((url.to_string(), admin::trusting(http, url, self.ca_file.clone())?))
    }
}

/// QUORATE_URL has no say: it may name a load balancer, which would answer for another node.
fn local_node(config: Option<&Path>) -> Result<String, Box<dyn Error>> {
    let file: toml::Table = config.map(text_file::read_toml).transpose()?.unwrap_or_default();
    let setting = |name: &str, variable| {
        let in_file = file.get(name).or_else(|| file.get(&name.replace('-', "_")));
        let in_file = in_file.map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned));
        prompt::variable(variable).map(|given| given.or(in_file))
    };
    let listen = SocketAddr::parse(setting("listen", "QUORATE_LISTEN")?.as_deref().unwrap_or(DEFAULT_LISTEN).trim());
    let mut address = listen.map_err(|problem| format!("the setting `listen`: {problem}"))?;
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    let scheme = if setting("tls-cert-file", "QUORATE_TLS_CERT_FILE")?.is_some() { "https" } else { "http" };
    Ok(format!("{scheme}://{address}"))
}
