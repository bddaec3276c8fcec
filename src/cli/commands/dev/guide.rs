//! What `quorate dev` prints. Each command in it can be pasted into a POSIX shell as it is.

use std::process::ExitStatus;

use super::child::Child;
use super::demo::{CLIENT_ID, OPERATOR};
use super::folder::Folder;
use super::layout::Layout;
use crate::cli::commands::shell_word;

pub const ONLY_PROXIES: &str = "
No node runs here any more. Those that you start reach each other through this command, so it stays until Ctrl-C.";
pub const HANDED_OVER: &str = "\nNo node runs here any more. Those that you started yourself carry on.";

pub fn welcome(children: &[Child], layout: &Layout, folder: &Folder, applied: Option<&str>) -> String {
    let row = |Child { node, pid, .. }: &Child| {
        format!("  {}  {}  pid {pid}  log {}\n", node.name, node.url(), node.log.display())
    };
    let nodes: String = children.iter().map(row).collect();
    let (password, secret) = (folder.admin_password.expose(), folder.client_secret.expose());
    let commands = commands(layout, secret);
    let failure = match children {
        [first, _, _, ..] => format!("Stop a node with `kill -9 {}` and the others carry on.", first.pid),
        _ => "It takes three nodes to carry on when one stops.".to_owned(),
    };
    let regions = layout.round_trip.map_or_else(String::new, |round_trip| {
        format!(
            "\nEach node is in a region of its own, {round_trip:?} there and back from the others, with --timing wan.\n\
             You are next to all of them, so any time below that is not near zero was spent between regions.\n"
        )
    });
    let moving = match layout.compat.join(", ") {
        dialects if dialects.is_empty() => dialects,
        dialects => format!("The routes of {dialects} are on. `quorate import --help` says what they need.\n"),
    };
    let applied = applied.map_or_else(String::new, |changes| format!("{changes}\n\n"));
    let build = match cfg!(debug_assertions) {
        true => "This build is not optimised. To measure or deploy, use `cargo build --release`.\n",
        false => "",
    };
    format!(
        "Quorate is ready. Its data and credentials are in {dir}
{regions}
{nodes}
  console   {console}/console
  operator  {OPERATOR}  password {password}
  client    {CLIENT_ID}   secret   {secret}

{applied}Paste these into another terminal:

{commands}

{moving}{build}{failure}
Ctrl-C stops the cluster.",
        dir = layout.dir.display(),
        console = layout.node(0).url(),
    )
}

pub fn ended(child: &Child, status: ExitStatus, still_up: usize) -> String {
    let (program, config) = (child.program.to_string_lossy(), child.node.config.to_string_lossy());
    format!(
        "\n{name} has stopped ({status}); nodes still up here: {still_up}. The cluster serves while a majority is up.
To start {name} again, in a terminal of its own:

  {} serve --config {}",
        shell_word(&program),
        shell_word(&config),
        name = child.node.name,
    )
}

fn commands(layout: &Layout, secret: &str) -> String {
    let [(first, issue), (second, validate), (third, revoke)] =
        [0, 1, 2].map(|index| layout.node(index)).map(|node| (node.name.clone(), node.url()));
    // curl sends even loopback requests to a proxy that the environment names.
    let proxied = ["http_proxy", "all_proxy", "ALL_PROXY"].iter().any(|name| std::env::var_os(name).is_some());
    let curl = if proxied { "curl -sS --noproxy 127.0.0.1" } else { "curl -sS" };
    let client = format!("{CLIENT_ID}:{secret}");
    let client = shell_word(&client);
    let time = if layout.round_trip.is_some() { " in %{time_total}s" } else { "" };
    let check = format!(r#"{curl} -w '{time}\n' -X POST -H "Authorization: Bearer $TOKEN" {validate}/v1/validate"#);
    let (again, cost) = match layout.round_trip {
        Some(_) => (
            format!(
                "\n  # Again, now that {second} is sure to have the session: its lease lets it answer alone\n  {check}"
            ),
            ", which pays the round trips: it returns once no region can accept the token",
        ),
        None => (String::new(), ""),
    };
    format!(
        r#"  # Issue a token on {first}
  TOKEN=$({curl} -u {client} -H 'Content-Type: application/json' -d '{{"subject":"ada"}}' {issue}/v1/sessions | sed 's/.*"access_token":"\([^"]*\)".*/\1/')
  # Validate it on {second}
  {check}{again}
  # Revoke it on {third}{cost}
  {curl} -w '%{{http_code}}{time}\n' -u {client} -d "token=$TOKEN" {revoke}/oauth/revoke
  # See {second} refuse it
  {check}"#
    )
}
