fn main() -> Result<(), Box<dyn std::error::Error>> {
    let a: Vec<u64> = std::env::args().skip(2).map(|x| x.parse().unwrap()).collect();
    for start in (a[0]..a[1]).step_by(100) {
        println!("{}", linkwise::calibrate::simulate_cases(start..start + 100, a[2])?.join("\n"));
    }
    Ok(())
}
