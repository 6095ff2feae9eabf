if __name__ == "__main__":
    # Imported here, or every worker process would hold the client's libraries too.
    from benchmarks.scale.studies import main

    main()
