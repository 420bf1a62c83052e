// Reads an n x n matrix of 64-bit weights. Prints LEMON's solving time, then each unit's mate.
#include <lemon/full_graph.h>
#include <lemon/matching.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <vector>

int main(int, char** argv) {
    const size_t count = std::atoi(argv[1]);
    std::vector<long long> matrix(count * count);
    if (std::fread(matrix.data(), sizeof(long long), matrix.size(), stdin) != matrix.size()) return 1;

    using Graph = lemon::FullGraph;
    Graph graph(count);
    Graph::EdgeMap<long long> weights(graph);
    for (Graph::EdgeIt edge(graph); edge != lemon::INVALID; ++edge)
        weights[edge] = matrix[graph.index(graph.u(edge)) * count + graph.index(graph.v(edge))];

    const auto start = std::chrono::steady_clock::now();
    lemon::MaxWeightedPerfectMatching<Graph, Graph::EdgeMap<long long>> matching(graph, weights);
    matching.run();
    std::printf("%f\n", std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
    for (size_t unit = 0; unit < count; ++unit) std::printf("%d\n", graph.index(matching.mate(graph(unit))));
}
