from tnkf_graph.storage.csv_writer import write_csv as write_csv
