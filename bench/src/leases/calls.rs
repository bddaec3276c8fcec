//! One validation of a token seen before, by each library's public call, beside a check of its signature.

use std::time::Duration;

use tokio::time::sleep;

use super::from_memory::FromMemory;
use super::services::{CallsTask, Language};
use super::setup::{self, POOL, Setup};
use crate::figures::{Figures, Paired, Share, median_round};
use crate::peers::raw_verify;
use crate::program::Program;
use crate::report::{Report, Target};
use crate::rounds::{Side, take_turns};
use crate::usage::CpuTime;
use crate::{Error, machine};

/// A loop of calls is steady at once, so its turns are shorter than a server's by this factor.
const SHORTER: u32 = 3;
/// Of the rate of one thread, what each of several must keep.
const SCALING: f64 = 0.8;

/// Makes the sides of one language, each a process of its own.
struct Callers<'a> {
    language: Language,
    setup: &'a Setup<'a>,
    pool: Vec<String>,
    from_memory: FromMemory<'a>,
}

pub async fn rust(setup: &Setup<'_>, report: &mut Report) -> Result<(), Error> {
    let cores = machine::cores().ok_or("the number of cores is unknown")?;
    let callers = Callers::new(Language::Rust, setup).await?;
    let (signed, _) = callers.pool[0].rsplit_once('.').ok_or("a token is not a JWT")?;
    let verify = |threads| async move |period| raw_verify::run(signed.as_bytes(), threads, period / SHORTER);
    let sides = [
        callers.leased("Rust, one thread", "authenticate", 1, POOL).await?,
        Side::new("↳ aws-lc's verify, one thread", Vec::new(), verify(1)),
        callers.leased(&format!("Rust, {cores} threads"), "authenticate", cores, POOL).await?,
        Side::new(format!("↳ aws-lc's verify, {cores} threads"), Vec::new(), verify(cores)),
        callers.leased(&format!("Rust, one token, {cores} threads"), "authenticate", cores, 1).await?,
        callers.leased("Rust, one token, one thread", "authenticate", 1, 1).await?,
    ];
    let [one, verify_one, all, verify_all, same_all, same_one] = callers.measure(sides, report).await?;
    let (faster, scales) = (Target::AtLeast(40.0), Target::AtLeast((SCALING * cores as f64 * 10.0).round() / 10.0));
    for (name, ours, theirs, target) in [
        ("Rust ÷ aws-lc's verify, one thread".into(), &one, &verify_one, faster),
        (format!("Rust ÷ aws-lc's verify, {cores} threads"), &all, &verify_all, faster),
        (format!("Rust ÷ aws-lc's verify, {cores} threads on one token"), &same_all, &verify_all, faster),
        (format!("Rust, {cores} threads ÷ one"), &all, &one, scales),
        (format!("Rust, {cores} threads ÷ one, on one token"), &same_all, &same_one, scales),
    ] {
        report.ratio(name, Paired::of(ours, theirs).median, target);
    }
    let limit = Paired::of(&verify_all, &verify_one).median;
    report.fact(format!("aws-lc's verify, {cores} threads ÷ one"), format!("{limit:.2}"));
    Ok(())
}

pub async fn python(setup: &Setup<'_>, report: &mut Report) -> Result<(), Error> {
    let callers = Callers::new(Language::Python, setup).await?;
    let sides = [
        callers.leased("Python", "blocking", 1, POOL).await?,
        callers.peer("↳ PyJWT", "pyjwt", 1).await?,
        callers.leased("Python, asyncio", "asyncio", 1, POOL).await?,
    ];
    let [blocking, pyjwt, asyncio] = callers.measure(sides, report).await?;
    report.ratio("Python ÷ PyJWT", Paired::of(&blocking, &pyjwt).median, Target::AtLeast(20.0));
    report.ratio("Python, asyncio ÷ PyJWT", Paired::of(&asyncio, &pyjwt).median, Target::AtLeast(20.0));
    Ok(())
}

pub async fn node(setup: &Setup<'_>, report: &mut Report) -> Result<(), Error> {
    let (callers, together) = (Callers::new(Language::Node, setup).await?, setup.options.connections);
    let sides = [
        callers.leased("Node.js", "authenticate", 1, POOL).await?,
        callers.peer(&format!("↳ jose, {together} at a time"), "jose", together).await?,
        callers.peer("↳ jose, one at a time", "jose", 1).await?,
    ];
    let [ours, together, singly] = callers.measure(sides, report).await?;
    let ratio = Paired::of(&ours, &singly).median.min(Paired::of(&ours, &together).median);
    report.ratio("Node.js ÷ jose at its faster", ratio, Target::AtLeast(20.0));
    report.note("jose verifies on Node.js's pool of threads, so with many calls at a time it has every core.");
    Ok(())
}

impl<'a> Callers<'a> {
    async fn new(language: Language, setup: &'a Setup<'a>) -> Result<Self, Error> {
        let pool = setup.pool().await?;
        Ok(Self { language, setup, from_memory: FromMemory::new(&setup.cluster, &pool[0]).await?, pool })
    }

    async fn leased(&self, name: &str, call: &str, together: usize, tokens: usize) -> Result<Side<'_>, Error> {
        let mut program = self.from_memory.prime(tokens, self.start(call, together, tokens)).await?;
        let pids = vec![program.id()?];
        Ok(Side::new(name, pids, async move |period| self.from_memory.count(turn(&mut program, period)).await))
    }

    async fn peer(&self, name: &str, call: &str, together: usize) -> Result<Side<'_>, Error> {
        let mut program = self.start(call, together, POOL).await?;
        Ok(Side::new(name, vec![program.id()?], async move |period| turn(&mut program, period).await))
    }

    async fn start(&self, call: &str, together: usize, tokens: usize) -> Result<Program, Error> {
        let task = CallsTask { call: call.into(), together, forged: setup::forged(&self.pool)? };
        let mut program = Program::spawn("a loop of calls", self.language.calls(self.setup, &task))?;
        program.say(&self.pool[..tokens].join(" ")).await?;
        program.reply("ready").await?;
        Ok(program)
    }

    /// Every round of each side.
    async fn measure<const N: usize>(
        &self,
        mut sides: [Side<'_>; N],
        report: &mut Report,
    ) -> Result<[Vec<Figures>; N], Error> {
        let rounds = take_turns(&mut sides, self.setup.options).await?;
        for (side, rounds) in sides.iter().zip(&rounds) {
            let rate = median_round(rounds.clone())?.per_second;
            report.fact(&side.name, format!("{rate:.0} calls/s, one in {:.3} µs", 1e6 / rate));
        }
        report.fact("↳ the library's calls from memory", self.from_memory.describe());
        let bytes = self.pool[0].len();
        report
            .note(format!("Calls and requests go through {POOL} tokens of {bytes} bytes, each time as a new string."));
        Ok(rounds.try_into().map_err(|_| "a side has no rounds")?)
    }
}

async fn turn(program: &mut Program, period: Duration) -> Result<Figures, Error> {
    let (pids, period) = ([program.id()?], period / SHORTER);
    let cpu = CpuTime::since_now(&pids)?;
    program.say(&period.as_millis().to_string()).await?;
    sleep(period).await;
    let result = program.reply("result ").await?;
    let (calls, seconds) = result.split_once(' ').ok_or_else(|| format!("cannot read the result {result}"))?;
    let elapsed = Duration::try_from_secs_f64(seconds.parse()?)?;
    // Timing each call would take as long as the call.
    Figures::of(&[Share { replies: calls.parse()?, shed: 0, elapsed, latencies: Vec::new() }], cpu.used()?)
}
