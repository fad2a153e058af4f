from swarm_benchmarks.main import main

if __name__ == "__main__":
    main()
